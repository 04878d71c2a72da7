package conf

import "reflect"

// Set reads text into v as it would read a scalar in a file. It is for values that come from a table's cells.
func Set(v reflect.Value, text string) error {
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	if err := checkScalar(v.Type(), text); err != nil {
		return err
	}
	return setScalar(v, text)
}

// IsSection reports whether a field of this type holds keys of its own.
func IsSection(t reflect.Type) bool { return t.Kind() == reflect.Struct && !isScalar(t) }

// IsTypo reports whether got is so close to name that it must be a typing mistake.
func IsTypo(got, name string) bool { return distance(got, name) <= min(len(name)/6, 2) }
