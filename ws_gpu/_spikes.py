def find_spikes(*a): raise NotImplementedError
