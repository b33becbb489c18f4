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
    html-math-method:
      method: katex
      url: https://cdn.jsdelivr.net/npm/katex@0.16.22/dist/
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
    right:
      - {text: Internals, href: package/api.ipynb}
  # In reading order. A test holds that every page is here, once. One sidebar for all would double the time to render.
  sidebar:
      - title: Guides
        style: docked
        collapse-level: 1
        contents:
          - guides/own_data.ipynb
          - guides/design.ipynb
          - guides/trust.ipynb
          - guides/analysis.ipynb
          - guides/explore.ipynb
          - guides/large.ipynb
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
          - section: The default's prediction
            contents:
              - models/ppmd.ipynb
              - guides/ablation.ipynb
              - regression/holdout.ipynb
              - regression/matching.ipynb
              - regression/axes.ipynb
              - regression/interpolation.ipynb
              - regression/rational.ipynb
              - regression/blending.ipynb
              - regression/correction.ipynb
              - regression/recurrence.ipynb
              - regression/extrapolation.ipynb
              - regression/truncation.ipynb
              - models/parametric/logarithm.ipynb
              - models/parametric/coarse.ipynb
          - section: The error estimate
            contents:
              - regression/uncertainty.ipynb
              - regression/band.ipynb
              - regression/conformal.ipynb
              - regression/suspects.ipynb
              - regression/design.ipynb
              - regression/suggestion.ipynb
          - section: Moving features
            contents:
              - alignment/index.ipynb
              - alignment/registration.ipynb
              - alignment/flow.ipynb
              - alignment/stencils.ipynb
              - alignment/transport.ipynb
              - alignment/validation.ipynb
              - alignment/choice.ipynb
              - alignment/shares.ipynb
              - alignment/prediction.ipynb
              - alignment/totals.ipynb
              - alignment/suspects.ipynb
              - models/parametric/beyond.ipynb
          - section: Shapes
            contents:
              - morphing/matching.ipynb
              - morphing/outlines.ipynb
              - morphing/designs.ipynb
          - section: Messy sweeps
            contents:
              - screening/masks.ipynb
              - screening/divergence.ipynb
              - screening/meshes.ipynb
              - screening/bounds.ipynb
          - section: Tolerances and measurements
            contents:
              - models/parametric/probe.ipynb
              - analysis/propagation.ipynb
              - analysis/sensitivity.ipynb
              - analysis/calibration.ipynb
              - analysis/likelihood.ipynb
              - analysis/posterior.ipynb
          - section: Quantities and optima
            contents:
              - models/quantities/quantity.ipynb
              - design/optimization.ipynb
              - models/quantities/search.ipynb
              - models/quantities/improvement.ipynb
              - design/validation.ipynb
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
          - cases/plate.ipynb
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
              - flows/plate.ipynb
        - section: Benchmarks
          contents:
          - benchmarks/accuracy.ipynb
          - benchmarks/speed.ipynb
          - benchmarks/forecasting.ipynb
          - benchmarks/alignment.ipynb
          - benchmarks/reading.ipynb
          - benchmarks/analysis.ipynb
          - benchmarks/shapes.ipynb
          - benchmarks/design.ipynb
          - benchmarks/constants.ipynb
      - title: Reference
        contents:
          - reference/limits.ipynb
          - guides/command_line.ipynb
          - io/index.ipynb
          - models/quantities/expressions.ipynb
          - analysis/sensors.ipynb
          - guides/model_file.ipynb
          - reference/notation.ipynb
          - section: API
            contents:
              - reference/api/index.md
              - reference/api/ppmd.md
              - reference/api/paper.md
              - reference/api/podgpr.md
              - reference/api/pmd.md
              - reference/api/pmd_paper.md
              - reference/api/analysis.md
              - reference/api/design.md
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
                  - package/released.ipynb
                  - package/fills.ipynb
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
              - section: The estimator
                contents:
                  - models/surrogate.ipynb
                  - models/parametric/fitting.ipynb
                  - models/parametric/sweep.ipynb
                  - screening/sweep.ipynb
                  - models/parametric/training.ipynb
                  - models/parametric/maps.ipynb
                  - models/parametric/default.ipynb
                  - models/parametric/validation.ipynb
                  - models/parametric/alignment.ipynb
                  - models/parametric/motion.ipynb
                  - models/parametric/patches.ipynb
                  - models/parametric/predictor.ipynb
                  - models/parametric/space.ipynb
                  - models/fields/protocol.ipynb
                  - models/fields/reduced.ipynb
                  - models/fields/aligned.ipynb
                  - models/fields/constrained.ipynb
                  - models/fields/observed.ipynb
                  - models/fields/shortcuts.ipynb
              - section: Models
                contents:
                  - models/inputs.ipynb
                  - models/basis.ipynb
                  - models/records.ipynb
                  - models/report.ipynb
                  - models/metrics.ipynb
                  - regression/regressors.ipynb
                  - regression/processes.ipynb
                  - regression/derivatives.ipynb
                  - models/forecasting.ipynb
                  - models/storage.ipynb
                  - models/loading.ipynb
              - section: Alignment
                contents:
                  - alignment/pyramid.ipynb
                  - alignment/lattice.ipynb
                  - alignment/domains.ipynb
                  - alignment/walls.ipynb
                  - alignment/resampling.ipynb
                  - alignment/grids.ipynb
                  - alignment/meshes.ipynb
                  - alignment/tracking.ipynb
                  - alignment/runs.ipynb
                  - alignment/frames.ipynb
                  - alignment/search.ipynb
                  - alignment/compiling.ipynb
              - section: Morphing
                contents:
                  - morphing/bodies.ipynb
                  - morphing/elasticity.ipynb
                  - models/fields/transferred.ipynb
                  - models/parametric/own_mesh.ipynb
              - section: Analyses
                contents:
                  - analysis/index.ipynb
                  - analysis/asking.ipynb
                  - analysis/distributions.ipynb
                  - analysis/statistics.ipynb
                  - analysis/quantiles.ipynb
                  - analysis/measurements.ipynb
              - section: Design
                contents:
                  - design/index.ipynb
                  - models/quantities/stored_runs.ipynb
                  - models/quantities/terms.ipynb
                  - models/quantities/regions.ipynb
                  - models/quantities/goal.ipynb
                  - models/quantities/next_runs.ipynb
                  - models/parametric/admissible.ipynb
                  - models/parametric/other_runs.ipynb
              - section: Meshes
                contents:
                  - mesh/cells.ipynb
                  - mesh/layout.ipynb
                  - mesh/dumps.ipynb
                  - mesh/matching.ipynb
                  - mesh/locate.ipynb
                  - mesh/measures.ipynb
                  - mesh/remesh.ipynb
                  - mesh/orders.ipynb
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
                  - formats/calculix.ipynb
                  - formats/openfoam/files.ipynb
                  - formats/openfoam/dictionary.ipynb
                  - formats/openfoam/fields.ipynb
                  - formats/openfoam/store.ipynb
                  - formats/openfoam/mesh.ipynb
                  - formats/openfoam/case.ipynb
                  - formats/openfoam/patches.ipynb
                  - formats/openfoam/start.ipynb
                  - formats/logs.ipynb
                  - formats/vtk/pipelines.ipynb
                  - formats/vtk/ensight.ipynb
                  - formats/vtk/ensight_files.ipynb
                  - formats/tecplot.ipynb
                  - formats/grids.ipynb
                  - formats/netcdf.ipynb
                  - formats/netcdf_conventions.ipynb
                  - formats/matlab.ipynb
                  - formats/arrays.ipynb
                  - formats/twin_builder.ipynb
                  - formats/tables/points.ipynb
                  - formats/tables/text.ipynb
                  - formats/tables/history.ipynb
                  - formats/tables/comsol.ipynb
                  - formats/csv.ipynb
                  - formats/mesh_files.ipynb
              - section: Runs and sweeps
                contents:
                  - io/folders.ipynb
                  - io/steps.ipynb
                  - io/times.ipynb
                  - io/sampling.ipynb
                  - io/shapes.ipynb
                  - io/patches.ipynb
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
                  - cli/design.ipynb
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
