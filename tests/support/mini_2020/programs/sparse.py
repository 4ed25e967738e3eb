import numpy as np

multiSparse = np.asarray
