"""How the patients came into the study, and so what its independent units are."""
