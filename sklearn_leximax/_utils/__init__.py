"""Parameters, seeds, types and other helpers that know nothing of leximax."""
