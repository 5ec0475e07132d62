"""Opening saved results, which needs the catalogues of models and economies."""
