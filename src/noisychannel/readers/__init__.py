"""Users' files in: pairs, lexicons, automata, grammars and classes of symbols."""
