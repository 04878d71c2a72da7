package conf

// Line returns the line on which the value at key starts, or 0.
func (s *Source) Line(key string) int { return s.places()[key].line }
