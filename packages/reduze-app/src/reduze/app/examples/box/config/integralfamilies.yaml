integralfamilies:
  - name: box
    loop_momenta: [k]
    propagators:          # momentum and squared mass
      - [k, 0]
      - [k-p1, 0]
      - [k-p1-p2, 0]
      - [k-p3, 0]
