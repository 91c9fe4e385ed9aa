"""What users take from a solution: corrections, virtual stations and maps."""
