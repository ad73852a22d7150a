import gc

gc.set_threshold(50_000, 20, 20)  # As in the service, and before the imports that it speeds up.
