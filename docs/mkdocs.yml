site_name: ws-gpu
docs_dir: manual
site_dir: ../site
nav:
  - Getting started: index.md
  - A Raman map, from file to picture: example.md
  - Choosing λ: choosing.md
  - Adaptive λ: adaptive.md
  - Denoising a cube: denoising.md
  - Cosmic rays and ranges to leave out: despiking.md
  - Baselines: baselines.md
  - Derivatives, new grids and gaps: derivatives.md
  - Files and the command: files.md
  - Looking at a map: viewing.md
  - Reading files: reading.md
  - The GPU: gpu.md
  - Other libraries and scaling out: scaling.md
  - Coming from another smoother: migrating.md
  - The evidence: evidence.md
  - Accuracy and limits: accuracy.md
  - Performance: performance.md
  - Architecture: architecture.md
  - The public data: data.md
  - API reference: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            heading_level: 2
            show_root_heading: true
            show_source: false
