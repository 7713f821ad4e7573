"""Study files, and the validated, frozen models they become."""
