# Build the site with `nbdev-docs`. Paths are relative to nbs/, which links to this file.
project:
  type: website
  output-dir: _docs

metadata-files: [tools/wrong_folder.yml]
filters: [notebooks.lua]
bibliography: references.bib
link-citations: true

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
  page-navigation: true
  search:
    location: navbar
    type: overlay
  navbar:
    left:
      - {text: Guides, href: guides/own_data.ipynb}
      - {text: Method, href: overview.ipynb}
      - {text: Studies, href: cases/cylinder.ipynb}
      - {text: Reference, href: reference/limits.ipynb}
      - {text: Internals, href: package/api.ipynb}
  # In reading order. A test holds that every page is here, once. One sidebar for all would double the time to render.
  sidebar:
      - title: Guides
        style: docked
        collapse-level: 1
        contents:
          - guides/own_data.ipynb
          - guides/command_line.ipynb
          - guides/explore.ipynb
          - guides/analysis.ipynb
          - guides/model_file.ipynb
          - guides/large.ipynb
          - guides/ablation.ipynb
          - guides/replacing.ipynb
      - title: Method
        contents:
          - overview.ipynb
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
              - regression/holdout.ipynb
              - regression/axes.ipynb
              - regression/interpolation.ipynb
              - regression/rational.ipynb
              - regression/blending.ipynb
              - regression/correction.ipynb
              - regression/recurrence.ipynb
              - regression/extrapolation.ipynb
              - regression/truncation.ipynb
              - regression/regressors.ipynb
              - regression/uncertainty.ipynb
              - regression/conformal.ipynb
              - regression/design.ipynb
              - regression/suggestion.ipynb
              - regression/derivatives.ipynb
              - models/report.ipynb
          - section: Moving features
            contents:
              - alignment/index.ipynb
              - alignment/registration.ipynb
              - alignment/transport.ipynb
              - alignment/stencils.ipynb
              - alignment/validation.ipynb
              - alignment/choice.ipynb
              - alignment/prediction.ipynb
              - alignment/lattice.ipynb
              - alignment/domains.ipynb
              - alignment/resampling.ipynb
              - alignment/tracking.ipynb
              - alignment/frames.ipynb
          - section: Messy sweeps
            contents:
              - screening/sweep.ipynb
              - screening/masks.ipynb
              - screening/divergence.ipynb
              - screening/bounds.ipynb
          - section: Asking a model
            contents:
              - analysis/index.ipynb
              - models/parametric/probe.ipynb
              - analysis/propagation.ipynb
              - analysis/sensitivity.ipynb
              - analysis/calibration.ipynb
              - analysis/likelihood.ipynb
              - analysis/posterior.ipynb
              - analysis/distributions.ipynb
              - analysis/statistics.ipynb
              - analysis/measurements.ipynb
              - analysis/sensors.ipynb
              - analysis/asking.ipynb
          - section: Forecasting in time
            contents:
              - method/dynamics.ipynb
              - method/harmonics.ipynb
              - models/pmd_paper.ipynb
              - models/pmd.ipynb
              - forecasting/states.ipynb
              - forecasting/backtest.ipynb
      - title: Studies
        contents:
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
          - cases/shocks.ipynb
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
              - flows/euler.ipynb
              - flows/shocks.ipynb
        - section: Benchmarks
          contents:
          - benchmarks/accuracy.ipynb
          - benchmarks/speed.ipynb
          - benchmarks/forecasting.ipynb
          - benchmarks/alignment.ipynb
          - benchmarks/reading.ipynb
          - benchmarks/analysis.ipynb
      - title: Reference
        contents:
          - reference/notation.ipynb
          - reference/limits.ipynb
          - io/index.ipynb
          - section: API
            contents:
              - reference/api/index.md
              - reference/api/ppmd.md
              - reference/api/paper.md
              - reference/api/podgpr.md
              - reference/api/pmd.md
              - reference/api/pmd_paper.md
              - reference/api/analysis.md
              - reference/api/files.md
              - reference/api/plots.md
              - reference/api/errors.md
              - reference/api/stages.md
              - reference/api/examples.md
          - reference/citing.ipynb
      - title: Internals
        contents:
              - section: Package
                contents:
                  - package/api.ipynb
                  - package/errors.ipynb
                  - package/arrays.ipynb
                  - package/progress.ipynb
                  - package/checks.ipynb
                  - package/file_errors.ipynb
                  - package/atomic.ipynb
                  - package/stored.ipynb
              - section: Large arrays
                contents:
                  - blockwise/memory.ipynb
                  - blockwise/blocks.ipynb
                  - blockwise/passes.ipynb
                  - blockwise/tiles.ipynb
                  - blockwise/moments.ipynb
                  - blockwise/chunked.ipynb
                  - blockwise/workers.ipynb
                  - models/cluster.ipynb
              - section: Models
                contents:
                  - models/inputs.ipynb
                  - models/basis.ipynb
                  - models/surrogate.ipynb
                  - models/parametric/sweep.ipynb
                  - models/parametric/maps.ipynb
                  - models/parametric/validation.ipynb
                  - models/parametric/prediction.ipynb
                  - models/parametric/aligned.ipynb
                  - models/records.ipynb
                  - models/forecasting.ipynb
                  - models/storage.ipynb
                  - models/loading.ipynb
              - section: Meshes
                contents:
                  - mesh/cells.ipynb
                  - mesh/layout.ipynb
                  - mesh/dumps.ipynb
                  - mesh/matching.ipynb
                  - mesh/locate.ipynb
                  - mesh/remesh.ipynb
                  - mesh/sections.ipynb
              - section: Formats
                contents:
                  - formats/protocol.ipynb
                  - formats/registry.ipynb
                  - formats/vtk/files.ipynb
                  - formats/vtk/library.ipynb
                  - formats/vtk/indexes.ipynb
                  - formats/xdmf_document.ipynb
                  - formats/xdmf.ipynb
                  - formats/gmsh.ipynb
                  - formats/exodus.ipynb
                  - formats/openfoam/files.ipynb
                  - formats/openfoam/mesh.ipynb
                  - formats/openfoam/case.ipynb
                  - formats/vtk/pipelines.ipynb
                  - formats/vtk/ensight.ipynb
                  - formats/tecplot.ipynb
                  - formats/grids.ipynb
                  - formats/netcdf.ipynb
                  - formats/matlab.ipynb
                  - formats/arrays.ipynb
                  - formats/tables/points.ipynb
                  - formats/tables/comsol.ipynb
                  - formats/csv.ipynb
                  - formats/mesh_files.ipynb
              - section: Runs and sweeps
                contents:
                  - io/folders.ipynb
                  - io/steps.ipynb
                  - io/times.ipynb
                  - io/sampling.ipynb
                  - io/run.ipynb
                  - io/sheet.ipynb
                  - io/columns.ipynb
                  - io/names.ipynb
                  - io/table.ipynb
                  - io/lazy.ipynb
                  - io/plan.ipynb
                  - io/failures.ipynb
                  - io/gathering.ipynb
                  - io/sweep.ipynb
                  - io/write.ipynb
              - section: The model file
                contents:
                  - modelfile/trees.ipynb
                  - modelfile/pages.ipynb
                  - modelfile/disk_arrays.ipynb
                  - modelfile/container.ipynb
                  - modelfile/migrations.ipynb
              - section: Plots
                contents:
                  - view/index.ipynb
                  - view/fields.ipynb
                  - view/comparisons.ipynb
                  - view/diagnostics.ipynb
                  - view/results.ipynb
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
                  - cli/questions.ipynb
                  - cli/analyses.ipynb
                  - cli/info.ipynb
                  - cli/forecast.ipynb
                  - cli/simulate.ipynb
                  - cli/module.ipynb
              - section: The flow solver
                contents:
                  - flows/packs.ipynb
                  - flows/sparse.ipynb
                  - flows/cache.ipynb
