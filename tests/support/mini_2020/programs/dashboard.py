raise ImportError("this would contact the cloud")
