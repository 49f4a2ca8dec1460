# Build the site with: mkdocs build --strict -f .mkdocs.yml
site_name: mvmodels
theme: readthedocs
hooks: [docs/api_reference.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions: [tables, def_list, attr_list, toc]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start here: index.md
  - Basics:
      - formulas.md
      - output.md
      - papers.md
      - files.md
      - from-r.md
  - Linear models:
      - linear.md
      - hypotheses.md
      - linear-hypotheses.md
      - prediction-influence.md
      - model-choice.md
      - means.md
      - sur.md
  - Repeated measures:
      - repeated-measures.md
      - mixed-models.md
  - Latent structure:
      - factor-analysis.md
      - pca.md
      - two-sets.md
  - Exploring:
      - plots.md
      - distances.md
      - maps.md
      - clusters.md
      - outliers.md
  - Classification:
      - classification.md
      - trees.md
  - Reference:
      - api.md
      - large-data.md
      - performance.md
      - verification.md
      - architecture.md
