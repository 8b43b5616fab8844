"""Before any filter: subtract the model, follow each phase's arc, and find its slips."""
