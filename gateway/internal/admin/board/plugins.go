package board

import (
	"fmt"

	"example.com/iopsgw/plugins"
)

func pluginWarnings(all []plugins.Status) (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	for _, p := range all {
		if p.RefusedReason != "" {
			warn("the file of plugin %s was refused, so an earlier module is still in use: %s", p.Name, p.RefusedReason)
		}
		switch p.Health {
		case plugins.Failing:
			warn("plugin %s is failing on some requests, so its fallback rule decides those", p.Name)
		case plugins.BackingOff:
			warn("plugin %s is failing, and its fallback decides", p.Name)
		default:
		}
		if p.StateNearlyFull() {
			warn("the state of plugin %s is %d%% full, and its rules may refuse everyone when it is full; see `iopsgw plugin state list %[1]s`",
				p.Name, 100*p.StateBytes/p.StateLimit)
		}
	}
	return warnings
}
