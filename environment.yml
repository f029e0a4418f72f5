# conda env create --file environment.yml
# The versions are those of requirements.lock, which pip installs into the conda environment.
name: arr-workbook
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .
