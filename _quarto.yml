# Build the site with `python tools/build_site.py`. Paths are relative to nbs/, which links to this file.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    html-math-method: katex
    code-copy: true
    code-overflow: wrap
    grid:
      sidebar-width: 290px
      body-width: 940px
      margin-width: 220px

website:
  title: ppmd-nb
  search: true
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    # In reading order. A test holds that every notebook is here, once.
    contents:
      - index.ipynb
      - section: Guides
        contents:
          - guides/own_data.ipynb
          - guides/command_line.ipynb
          - guides/explore.ipynb
          - guides/model_file.ipynb
          - guides/large.ipynb
          - guides/ablation.ipynb
      - section: Method
        contents:
          - section: The paper's method
            contents:
              - method/snapshots.ipynb
              - method/linear.ipynb
              - method/manifold.ipynb
              - method/kernels.ipynb
              - method/continuation.ipynb
              - method/splines.ipynb
              - method/lifting.ipynb
              - models/paper.ipynb
              - models/podgpr.ipynb
              - models/metrics.ipynb
          - section: Beyond the paper
            contents:
              - models/ppmd.ipynb
              - method/holdout.ipynb
              - method/axes.ipynb
              - method/interpolation.ipynb
              - method/rational.ipynb
              - method/blending.ipynb
              - method/correction.ipynb
              - method/memory.ipynb
              - method/extrapolation.ipynb
              - method/truncation.ipynb
              - method/uncertainty.ipynb
              - method/suggestion.ipynb
              - method/derivatives.ipynb
              - models/report.ipynb
          - section: Forecasting in time
            contents:
              - method/dynamics.ipynb
              - method/harmonics.ipynb
              - models/pmd_paper.ipynb
              - models/pmd.ipynb
              - method/states.ipynb
              - method/backtest.ipynb
      - section: Convergence
        contents:
          - convergence/overview.ipynb
          - convergence/linear.ipynb
          - convergence/geodesics.ipynb
          - convergence/markov.ipynb
          - convergence/eigenvectors.ipynb
          - convergence/ridge.ipynb
          - convergence/model.ipynb
          - section: How it is measured
            contents:
              - convergence/study.ipynb
              - convergence/rates.ipynb
              - convergence/manifolds.ipynb
      - section: Cases
        contents:
          - cases/cylinder.ipynb
          - cases/step.ipynb
          - cases/forecast.ipynb
          - cases/study.ipynb
          - section: The flow solver
            contents:
              - flows/api.ipynb
              - flows/sweeps.ipynb
              - flows/sample.ipynb
              - flows/toys.ipynb
              - flows/meshes.ipynb
              - flows/problems.ipynb
              - flows/weak_form.ipynb
              - flows/stepping.ipynb
              - flows/validation.ipynb
      - section: Benchmarks
        contents:
          - benchmarks/accuracy.ipynb
          - benchmarks/speed.ipynb
          - benchmarks/forecasting.ipynb
          - benchmarks/reading.ipynb
      - section: Reference
        contents:
          - reference/notation.ipynb
          - reference/limits.ipynb
          - io/index.ipynb
          - reference/api.ipynb
          - reference/api_stages.ipynb
          - reference/citing.ipynb
          - section: Internals
            contents:
              - section: Package
                contents:
                  - package/api.ipynb
                  - package/errors.ipynb
                  - package/arrays.ipynb
                  - package/progress.ipynb
              - section: Large arrays
                contents:
                  - method/blocks.ipynb
                  - method/passes.ipynb
                  - method/tiles.ipynb
                  - method/chunked.ipynb
                  - models/cluster.ipynb
              - section: Models
                contents:
                  - models/inputs.ipynb
                  - models/basis.ipynb
                  - models/surrogate.ipynb
                  - models/records.ipynb
                  - models/forecasting.ipynb
                  - models/storage.ipynb
                  - models/loaded.ipynb
              - section: Solver files
                contents:
                  - io/cells.ipynb
                  - io/layout.ipynb
                  - io/dumps.ipynb
                  - io/vtk.ipynb
                  - io/vtk_library.ipynb
                  - io/xdmf_document.ipynb
                  - io/xdmf.ipynb
                  - io/gmsh.ipynb
                  - io/exodus.ipynb
                  - io/arrays.ipynb
                  - io/folders.ipynb
                  - io/steps.ipynb
                  - io/remesh.ipynb
                  - io/times.ipynb
                  - io/run.ipynb
                  - io/csv.ipynb
                  - io/table.ipynb
                  - io/lazy.ipynb
                  - io/sweep.ipynb
                  - io/atomic.ipynb
                  - io/mesh_files.ipynb
                  - io/write.ipynb
              - section: The model file
                contents:
                  - io/trees.ipynb
                  - io/pages.ipynb
                  - io/disk_arrays.ipynb
                  - io/modelfile.ipynb
              - section: Plots
                contents:
                  - view/index.ipynb
                  - view/sections.ipynb
                  - view/fields.ipynb
                  - view/diagnostics.ipynb
                  - view/scene.ipynb
                  - view/canvas.ipynb
                  - view/explorer.ipynb
              - section: The command
                contents:
                  - cli/main.ipynb
                  - cli/options.ipynb
                  - cli/messages.ipynb
                  - cli/outputs.ipynb
                  - cli/demo.ipynb
                  - cli/fit.ipynb
                  - cli/predict.ipynb
                  - cli/info.ipynb
                  - cli/forecast.ipynb
                  - cli/simulate.ipynb
                  - cli/module.ipynb
              - section: The flow solver
                contents:
                  - flows/packs.ipynb
                  - flows/sparse.ipynb
                  - flows/cache.ipynb
