def learn_spectrum(*a): raise NotImplementedError
