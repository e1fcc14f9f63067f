def read_source_profile(path, zone, order, warnings):
    raise NotImplementedError
