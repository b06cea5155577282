"""Pictures of what each group gets."""
