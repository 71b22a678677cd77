"""What every part shares: errors, text, progress, JAX's settings, threads and lazy exports."""
