from sbi_ray.cli import main

main()
