"""What a pass rests on: certificates, the rules and their prices, and the replay.

Nothing here imports the search. Whatever the search proposes is checked here, and so need not be
trusted.
"""
