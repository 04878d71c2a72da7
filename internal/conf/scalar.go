package conf

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"
)

var (
	durationType = reflect.TypeFor[time.Duration]()
	freeFormType = reflect.TypeFor[json.RawMessage]()
	bytesType    = reflect.TypeFor[[]byte]()
	textType     = reflect.TypeFor[encoding.TextUnmarshaler]()
)

// examples replace the standard library's messages, which name its functions.
var examples = map[reflect.Type]string{
	durationType:                      "a duration with its unit, such as 30s or 250ms",
	reflect.TypeFor[netip.Addr]():     "an IP address, such as 10.45.0.1 or 239.10.0.1",
	reflect.TypeFor[netip.AddrPort](): `an IP address and port, such as 127.0.0.1:5060 or "[::1]:5060"`,
	reflect.TypeFor[netip.Prefix]():   "a network, such as 10.45.0.0/16",
}

func isScalar(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Struct, reflect.Slice, reflect.Array, reflect.Map, reflect.Pointer, reflect.Interface:
		return t == bytesType || t == freeFormType || reflect.PointerTo(t).Implements(textType)
	default:
		return true
	}
}

func checkScalar(t reflect.Type, text string) error {
	err := setScalar(reflect.New(t).Elem(), text)
	if example, ok := examples[t]; ok && err != nil {
		err = fmt.Errorf("%.60q is not %s", text, example)
	}
	return err
}

func setScalar(v reflect.Value, text string) error {
	if u, ok := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr()); ok {
		return u.UnmarshalText([]byte(text))
	}
	switch {
	case v.Type() == durationType:
		d, err := time.ParseDuration(text)
		v.SetInt(int64(d))
		return err
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Slice:
		v.SetBytes([]byte(text))
	case v.Kind() == reflect.Bool:
		return setBool(v, text)
	case v.CanInt():
		n, err := strconv.ParseInt(text, 10, v.Type().Bits())
		v.SetInt(n)
		return numberError(err, text, "a whole number")
	case v.CanUint():
		n, err := strconv.ParseUint(text, 10, v.Type().Bits())
		v.SetUint(n)
		return numberError(err, text, "a whole number from 0 up")
	case v.CanFloat():
		f, err := strconv.ParseFloat(text, v.Type().Bits())
		v.SetFloat(f)
		return numberError(err, text, "a number")
	default:
		return fmt.Errorf("a %s cannot be read from text", v.Type())
	}
	return nil
}

func setBool(v reflect.Value, text string) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		v.SetBool(true)
	case "false", "no", "off", "0":
		v.SetBool(false)
	default:
		return fmt.Errorf("%.60q is neither true nor false", text)
	}
	return nil
}

func numberError(err error, text, want string) error {
	switch {
	case errors.Is(err, strconv.ErrRange):
		return fmt.Errorf("%.60s is out of range", text)
	case err != nil:
		return fmt.Errorf("%.60q is not %s", text, want)
	}
	return nil
}
