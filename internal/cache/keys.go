package cache

import (
	"fmt"

	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/remote/signing"
	"github.com/cachier-cli/cachier/store"
)

// Sign returns item signed with the sign-key, if one is set, for an upload or an export. A foreign entry is returned
// unchanged, because the key vouches only for what this machine made. An error means that the key can't be loaded.
func (c *Cache) Sign(item store.Item) (store.Item, error) {
	signer, err := c.Signer()
	if err == nil && !item.Foreign {
		item.Sealed = signer.Sign(item.Sealed)
	}
	return item, err
}

func (c *Cache) loadTrust() (signing.Trust, error) {
	if c.Settings.EmptyTrust {
		c.Report.Warn(hint.Errorf("give it a file of public keys, or unset it", "CACHIER_TRUST_KEY is empty, so no signature is checked"))
	}
	trust, err := signing.LoadTrust(c.Settings.TrustKeys)
	if err != nil {
		err = fmt.Errorf("trust-key: %w", err)
	}
	return trust, err
}

func (c *Cache) loadSigner() (signing.Signer, error) {
	signer, err := signing.LoadSigner(c.Settings.SignKey)
	if err != nil {
		err = fmt.Errorf("sign-key: %w", err)
	}
	return signer, err
}
