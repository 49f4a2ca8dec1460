"""How often each p-value and interval errs when its assumptions hold."""
