# `make docs` builds this into site/. Any warning fails the build.
site_name: Droopline
site_description: Home batteries that look after their feeder.
strict: true
use_directory_urls: false  # So that the pages also open straight from the disk.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from another host.
  features: [content.code.copy, navigation.footer]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
extra_css: [stylesheets/manual.css]

hooks:
  - scripts/site/maths.py
  - scripts/site/repository_files.py

markdown_extensions:
  - sane_lists
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences: [{name: math, class: math}]
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # As GitHub's.

nav:
  - Home: index.md
  - overview.md
  - Tutorials:
      - tutorials/live-demo.md
      - tutorials/your-feeder.md
      - tutorials/first-device.md
  - Studying:
      - studying/feeders.md
      - studying/meter-files.md
      - studying/tariffs.md
      - studying/scenario.md
      - studying/studies.md
      - studying/capacity.md
      - studying/designs.md
      - studying/limits.md
      - studying/paper.md
      - studying/python.md
  - Operating:
      - operating/running.md
      - operating/dashboard.md
      - operating/deployment.md
      - operating/pilot.md
      - operating/optimizer.md
      - operating/performance.md
  - Connecting:
      - connecting/hardware.md
      - connecting/protocol.md
      - connecting/rest.md
      - connecting/helics.md
      - connecting/plant.md
  - The method:
      - method/law.md
      - method/feedback.md
      - method/owner.md
      - method/least-loss.md
      - method/certificate.md
      - method/forecast.md
      - method/solver.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - glossary.md
      - repository/CHANGELOG.md
  - Contributing:
      - contributing/development.md
