jobs:
  - setup_sector_mappings: {}
  - reduce_sectors:
      conditional: true
      sector_selection:
        select_recursively: [[box, 15]]
      identities:
        ibp: [{r: [t, t+1], s: [0, 2]}]
        sector_symmetries: [{r: [t, t], s: [0, 1]}]
  - select_reductions: {input_file: targets, output_file: tmp/targets.sel}
  - reduce_files: {equation_files: [tmp/targets.sel], output_file: targets.sol}
  - export: {input_file: targets.sol, output_file: box.m, output_format: mma}
