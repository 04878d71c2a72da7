package conf

import "reflect"

// Set reads text into v as it would read a scalar in a file. It is for values that come from a table's cells.
func Set(v reflect.Value, text string) error {
	parsed, err := parseScalar(v.Type(), text)
	if err == nil {
		v.Set(reflect.ValueOf(parsed))
	}
	return err
}

// Slip reports whether got is so like name that it must be a slip of the finger.
func Slip(got, name string) bool { return distance(got, name) <= min(len(name)/6, 2) }
