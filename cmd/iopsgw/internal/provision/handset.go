package provision

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const maxSniffed = 32 << 20

// LoadHandset is client.LoadConfig. For a file of another kind, it says what that is in place of listing its keys as faults.
func LoadHandset(path string) (client.Config, error) {
	cfg, err := client.LoadConfig(path)
	if err == nil {
		return cfg, nil
	}
	switch has := topKeys(path); {
	case has["server"] != nil:
	case has["steps"] != nil:
		err = fmt.Errorf("%s is an exercise, not a handset's file. Run it with: iopsgw exercise %[1]s", path)
	case has["users"] != nil || has["users_file"] != nil || has["sip"] != nil:
		err = fmt.Errorf("%s is a site's config, not a handset's file. Make one with: iopsgw provision --config %[1]s USER --output USER.yaml", path)
	}
	return cfg, err
}

// topKeys returns the keys of a YAML file, or none if it is anything else.
func topKeys(path string) (keys map[string]json.RawMessage) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxSniffed {
		return nil
	}
	text, _ := os.ReadFile(path)
	object, _ := conf.FreeForm(path, text)
	_ = json.Unmarshal(object, &keys)
	return keys
}

// Addresses are those that the handset files in a folder have. Two handsets with one address take it from each other.
type Addresses map[siteAddress]holder

type siteAddress struct {
	realm   string
	address netip.Addr
}

type holder struct {
	user mc.UserID
	path string
}

// AddressesIn reads the handset files in a folder, except those that are about to be replaced.
func AddressesIn(dir string, replaced func(path string) bool) Addresses {
	held := Addresses{}
	entries, _ := os.ReadDir(dir) // a folder that cannot be read is reported by the write
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if ext := filepath.Ext(path); ext != ".yaml" && ext != ".yml" || !entry.Type().IsRegular() || replaced(path) {
			continue
		}
		if cfg, err := client.LoadConfig(path); err == nil {
			_ = held.Claim(cfg, path)
		}
	}
	return held
}

// Claim notes a file's address, unless another user's file has it.
func (a Addresses) Claim(cfg client.Config, path string) error {
	key := siteAddress{cfg.Realm, cfg.Address}
	if other, held := a[key]; held && other.user != cfg.ID {
		return fmt.Errorf("%s: %s has the address %v already; give another with --address", cfg.ID, other.path, cfg.Address)
	}
	if cfg.Address.IsValid() {
		a[key] = holder{cfg.ID, path}
	}
	return nil
}
