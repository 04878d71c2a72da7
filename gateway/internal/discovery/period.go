package discovery

import "time"

// SetPeriod changes that one rule. As with SetRules, lifetimes that were granted stand.
func (t *Table) SetPeriod(period time.Duration) { t.rules.Period = period }
