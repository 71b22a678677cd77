// The continuous-time surplus-production model, with its default priors, for one index.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed);  // Logs of the catches and index values, in order of time
  DATA_VECTOR_INDICATOR(keep, observed);
  DATA_IVECTOR(node);   // Of an index value, or at which a catch's year ends
  DATA_IVECTOR(steps);  // In a catch's year, or 0 for an index value
  DATA_IVECTOR(reported);
  DATA_SCALAR(dt);
  PARAMETER(log_m);
  PARAMETER(log_K);
  PARAMETER(log_n);
  PARAMETER(log_q);
  PARAMETER(log_sb);
  PARAMETER(log_sf);
  PARAMETER(log_si);
  PARAMETER(log_sc);
  PARAMETER_VECTOR(log_B);
  PARAMETER_VECTOR(log_F);

  Type p = exp(log_n) - 1, variance = exp(2 * log_sb), si = exp(log_si), sc = exp(log_sc);
  Type rate = dt * exp(log_m - log_K + log_n * (p + 1) / p) / p, drift = rate - dt * variance / 2;
  Type nll = 3.223926;
  nll -= dnorm(log_n, Type(log(2)), Type(2), true);
  nll -= dnorm(log_si - log_sb, Type(0), Type(2), true) + dnorm(log_sc - log_sf, Type(0), Type(2), true);
  nll -= dnorm(log_B(0) - log_K, Type(-0.2234), Type(10), true) + dnorm(log_F(0), Type(-0.2234), Type(10), true);

  // Sums of squares keep the tape short.
  int moves = log_B.size() - 1;
  vector<Type> fished = dt * exp(log_F);
  Type in_B = 0, in_F = 0;
  for (int t = 0; t < moves; t++) {
    Type u = log_B(t + 1) - log_B(t) - drift + rate * exp(p * (log_B(t) - log_K)) + fished(t);
    Type v = log_F(t + 1) - log_F(t);
    in_B += u * u;
    in_F += v * v;
  }
  nll += (in_B / variance + in_F * exp(-2 * log_sf)) / (2 * dt);
  nll += Type(moves) * (log_sb + log_sf + log(2 * M_PI * dt));

  for (int i = 0; i < observed.size(); i++) {
    if (steps(i) == 0) {
      nll -= keep(i) * dnorm(observed(i), log_q + log_B(node(i)), si, true);
    } else {
      Type total = 0;
      for (int t = node(i) - steps(i); t < node(i); t++) total += fished(t) * exp(log_B(t));
      nll -= keep(i) * dnorm(observed(i), log(total), sc, true);
    }
  }

  Type log_Bd = log_K - log_n / p, Fd = exp(log_m - log_Bd), scale = variance / (Fd * (2 - Fd) * (2 - Fd));
  scale = CppAD::CondExpGt(p, Type(0), scale, Type(0));
  Type log_Bmsy = log_Bd + log(1 - scale * (1 + Fd * (p - 1) / 2));
  Type log_Fmsy = log(Fd * (1 - scale * p * (1 - Fd)));
  Type log_MSY = log_m + log(1 - scale * (p + 1) * (2 - Fd) / 2);
  vector<Type> log_b_ratio = vector<Type>(log_B(reported)) - log_Bmsy;
  vector<Type> log_f_ratio = vector<Type>(log_F(reported)) - log_Fmsy;
  ADREPORT(log_MSY);
  ADREPORT(log_b_ratio);
  ADREPORT(log_f_ratio);
  return nll;
}
