"""Training the patch energy by denoising examples, which needs no PDE."""
