package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/internal/conf"
)

const maxFileSize = 64 << 20

// files is the one way in which a config reads files. So what is kept as the last good config is exactly what was checked.
type files struct {
	dir  string
	read lastgood.Files
	kept bool // read holds all that there is, and the disk is not looked at
}

// get takes a name as the config spells it.
func (f files) get(name string) (file lastgood.File, err error) {
	if file, ok := f.read[name]; ok {
		return file, nil
	} else if f.kept {
		return file, fmt.Errorf("%s is not in the last good config", name)
	}
	if file, err = readFile(resolve(f.dir, name)); err == nil {
		f.read[name] = file
	}
	return file, err
}

func (f files) keyPair(certName, keyName string) (tls.Certificate, error) {
	cert, certErr := f.get(certName)
	key, keyErr := f.get(keyName)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert.Content, key.Content)
}

func resolve(dir, name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(dir, name)
}

func readFile(path string) (file lastgood.File, err error) {
	f, err := os.Open(path)
	if err != nil {
		return file, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return file, err
	}
	file.Modified = info.ModTime()
	if file.Content, err = io.ReadAll(io.LimitReader(f, maxFileSize+1)); len(file.Content) > maxFileSize {
		err = fmt.Errorf("%s is larger than %d MiB", path, maxFileSize>>20)
	}
	return file, err
}

// Files returns the config's file and those that it names, as they were read. Plugins' modules are not among them.
func (c *Config) Files() lastgood.Files { return c.files.read }

// UsualStateDirs returns where the state of the config at path may be, if the file does not
// say: in systemd's directory for the service, or where `iopsgw init` puts it.
func UsualStateDirs(path string) []string {
	return append(filepath.SplitList(os.Getenv("STATE_DIRECTORY")), filepath.Join(filepath.Dir(path), "state"))
}

var stateDirLine = regexp.MustCompile(`(?m)^\x{feff}?state_dir:.*`)

// NamedStateDir returns the state directory of a config that has faults, or "" if not even that can be read.
func NamedStateDir(path string) string {
	var named struct {
		StateDir string `yaml:"state_dir"`
	}
	file, _ := readFile(path)
	text, err := conf.ToUTF8(file.Content)
	if err != nil {
		text = file.Content
	}
	if yaml.Unmarshal(text, &named) != nil {
		_ = yaml.Unmarshal(stateDirLine.Find(text), &named) // leaves it empty
	}
	return resolve(filepath.Dir(path), cmp.Or(os.Getenv(EnvPrefix+"STATE_DIR"), named.StateDir))
}
