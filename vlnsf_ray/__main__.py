"""``python -m vlnsf_ray`` is the ``vlnsf`` command."""

from vlnsf_ray.cli import main

if __name__ == "__main__":
    main()
