"""A variable, in a model, with a result: and the questions that users ask of it."""
