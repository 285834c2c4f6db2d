site_name: rdfit
site_description: Capture-recapture models, diagnostics and study design on JAX
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [def_list, tables, pymdownx.superfences]
plugins:
  - search
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - Using it:
      - data.md
      - questions.md
      - time.md
      - field.md
      - gaps.md
      - grids.md
      - diagnostics.md
      - formulas.md
      - results.md
      - selection.md
      - chapter.md
      - robust-chapter.md
      - inference.md
      - planning.md
      - output.md
      - command-line.md
      - parallel.md
      - migrating.md
  - Models:
      - models/robust-design.md
      - models/open-robust.md
      - models/spatial.md
      - models/cjs.md
      - models/closed.md
      - models/jolly-seber.md
      - models/pradel.md
      - models/robust-pradel.md
      - models/multistate.md
      - models/multistate-live-dead.md
      - models/memory.md
      - models/tag-loss.md
      - models/known-fate.md
      - models/nest-survival.md
      - models/recovery.md
      - models/live-dead.md
      - models/barker.md
      - models/latent.md
      - models/random-effects.md
      - models/your-own.md
      - models/estimators.md
  - Evidence:
      - validation.md
      - size-and-power.md
      - speed.md
  - Reference:
      - api.md
      - architecture.md
      - maintaining.md
