"""Users' policies as allocators, and allocators as policies, through copies of the wrappers that they trained with."""
