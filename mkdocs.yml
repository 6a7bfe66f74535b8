# `make docs` copies the pages to build/pages, and Zensical builds the site from there.
site_name: qpde
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false  # so that the site opens from its folder, without a server

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette: {primary: blue grey, accent: deep orange}
extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

validation: {anchors: warn, unrecognized_links: warn}

nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Concepts: docs/concepts.md
  - Gallery: circuits/README.md
  - How to:
      - docs/howto/equations.md
      - docs/howto/boundaries.md
      - docs/howto/data.md
      - docs/howto/meshes.md
      - docs/howto/systems.md
      - docs/howto/nonlinear.md
      - docs/howto/observables.md
      - docs/howto/eigenvalues.md
      - docs/howto/accuracy.md
      - docs/howto/pictures.md
      - docs/howto/costs.md
      - docs/howto/studies.md
      - docs/howto/hardware.md
      - docs/howto/qiskit.md
  - Reference:
      - docs/reference/problem-files.md
      - docs/reference/python.md
      - docs/reference/building-blocks.md
      - docs/formats.md
      - docs/limits.md
  - Background:
      - docs/methods.md
      - docs/benchmarks.md
      - docs/book.md
      - docs/architecture.md
