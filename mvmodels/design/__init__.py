"""From a formula and a frame to a labelled `Design`, for every model family."""
