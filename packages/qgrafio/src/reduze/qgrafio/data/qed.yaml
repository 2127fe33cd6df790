# QED with the leptons e, mu and tau. Masses come from the diagrams.
feynmanrules:
  version: 1
  symbols: [e]
  propagators:
    e_ebar mu_mubar tau_taubar: I*(gamma(s1, s2, p1) + m1*gamma(s1, s2))
    A_A: -I*(g(mu1, mu2) - (1 - gauge)*g(p1, mu1)*g(p1, mu2)*den)
  vertices:
    ebar_e_A mubar_mu_A taubar_tau_A: I*e*gamma(s1, s2, mu3)
  sums:
    in-e in-mu in-tau: gamma(s1, s2, p1) + m1*gamma(s1, s2)
    out-e out-mu out-tau: gamma(s2, s1, p1) + m1*gamma(s2, s1)
    in-ebar in-mubar in-taubar: gamma(s2, s1, p1) - m1*gamma(s2, s1)
    out-ebar out-mubar out-taubar: gamma(s1, s2, p1) - m1*gamma(s1, s2)
    in-A out-A: -g(mu1, mu2)
  off_shell: [A]
