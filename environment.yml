# The conda route: conda env create -f environment.yml && conda activate learnreg-fem
name: learnreg-fem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real_*
  - petsc4py
  - mpich
  - c-compiler
  - h5py
  - matplotlib-base
  - scipy
  - pip
  - pip:
      - --editable .[dev]
