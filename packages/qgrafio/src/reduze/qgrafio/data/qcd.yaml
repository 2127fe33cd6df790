# QCD with a light quark q, a heavy quark Q, the gluon g and its ghost c. Both quarks couple to the
# photon A with unit charge. Masses come from the diagrams.
feynmanrules:
  version: 1
  symbols: [gs, e, nf]
  loop_factors:
    q_qbar: nf
  propagators:
    q_qbar Q_Qbar: I*(gamma(s1, s2, p1) + m1*gamma(s1, s2))*T(i1, i2)
    g_g: -I*(g(mu1, mu2) - (1 - gauge)*g(p1, mu1)*g(p1, mu2)*den)*delta(a1, a2)
    c_cbar: I*delta(a1, a2)
    A_A: -I*(g(mu1, mu2) - (1 - gauge)*g(p1, mu1)*g(p1, mu2)*den)
  vertices:
    qbar_q_g Qbar_Q_g: I*gs*gamma(s1, s2, mu3)*T(i1, i2, a3)
    qbar_q_A Qbar_Q_A: I*e*gamma(s1, s2, mu3)*T(i1, i2)
    cbar_c_g: -gs*f(a1, a2, a3)*g(p1, mu3)
    g_g_g: >-
      gs*f(a1, a2, a3)*(g(mu1, mu2)*g(p1 - p2, mu3) + g(mu2, mu3)*g(p2 - p3, mu1) + g(mu3, mu1)*g(p3 - p1, mu2))
    g_g_g_g: >-
      -I*gs^2*(f(a1, a2, b)*f(a3, a4, b)*(g(mu1, mu3)*g(mu2, mu4) - g(mu1, mu4)*g(mu2, mu3))
      + f(a1, a3, b)*f(a2, a4, b)*(g(mu1, mu2)*g(mu3, mu4) - g(mu1, mu4)*g(mu2, mu3))
      + f(a1, a4, b)*f(a2, a3, b)*(g(mu1, mu2)*g(mu3, mu4) - g(mu1, mu3)*g(mu2, mu4)))
  sums:
    in-q in-Q: (gamma(s1, s2, p1) + m1*gamma(s1, s2))*T(i1, i2)
    out-q out-Q: (gamma(s2, s1, p1) + m1*gamma(s2, s1))*T(i2, i1)
    in-qbar in-Qbar: (gamma(s2, s1, p1) - m1*gamma(s2, s1))*T(i2, i1)
    out-qbar out-Qbar: (gamma(s1, s2, p1) - m1*gamma(s1, s2))*T(i1, i2)
    in-g out-g: >-
      delta(a1, a2)*(-g(mu1, mu2) + (g(p1, mu1)*g(n, mu2) + g(n, mu1)*g(p1, mu2))/g(p1, n)
      - g(n, n)*g(p1, mu1)*g(p1, mu2)/g(p1, n)^2)
    in-c out-c in-cbar out-cbar: delta(a1, a2)
    in-A out-A: -g(mu1, mu2)
  covariant_sums:
    in-g out-g: -g(mu1, mu2)*delta(a1, a2)
  off_shell: [A]
