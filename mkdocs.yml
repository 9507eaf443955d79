# Zensical reads this. docs/build.py puts a copy of it beside the pages that it has gathered.
site_name: mmw-gym
site_description: A benchmark for joint user and beam selection in millimetre-wave networks
docs_dir: pages
extra_css: [docs/site.css]

nav:
  - First run:
      - index.md
      - docs/primer.md
      - docs/own-agent.md
  - Tasks:
      - docs/environment.md
      - docs/drive.md
      - docs/measured.md
      - docs/traffic.md
      - docs/rates.md
  - Guides:
      - docs/agents.md
      - docs/comparing.md
      - docs/datasets.md
      - docs/learning.md
      - docs/own-data.md
      - docs/codebooks.md
  - Results: docs/results.md
  - How it works:
      - docs/channel.md
      - docs/oracles.md
      - docs/networks.md
      - docs/departures.md
  - Examples:
      - examples/drive_estimator.md
      - examples/label_free_selector.md
      - examples/traffic_ppo.md
      - examples/trace_routes.md
  - Notebooks:
      - notebooks/1-environment.md
      - notebooks/2-agents.md
      - notebooks/3-supervised.md
      - notebooks/4-reinforcement.md
      - notebooks/5-your-own.md
      - notebooks/6-measured.md
      - notebooks/7-drive.md
  - Reference:
      - docs/reference.md
      - docs/agent-options.md
      - docs/reading-rules.md
      - docs/formats.md
      - docs/contributing.md

theme:
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../.., ../../agents, ../../datasets]
          options:
            docstring_section_style: list
            docstring_options: {warnings: false, returns_multiple_items: false}
            extensions: [../../docs/shared_entries.py]
            filters: public
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
