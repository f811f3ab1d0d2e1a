package footprint

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/oschwald/maxminddb-golang/v2"
)

// Atlas finds the countries, subdivisions and autonomous systems of addresses. The zero value knows none.
type Atlas []*maxminddb.Reader

// Add takes the bytes of a MaxMind DB file.
func (a *Atlas) Add(data []byte) error {
	db, err := maxminddb.OpenBytes(data)
	if err == nil {
		*a = append(*a, db)
	}
	return err
}

type isoCode struct {
	Code string `maxminddb:"iso_code"`
}

// Locate looks up the first address of a network. scope is the network round it for which the answer is the same.
func (a Atlas) Locate(network netip.Prefix) (p Place, scope netip.Prefix) {
	p.Network, scope = network, netip.PrefixFrom(network.Addr(), 0).Masked()
	for _, db := range a {
		var record struct {
			Country      isoCode   `maxminddb:"country"`
			Subdivisions []isoCode `maxminddb:"subdivisions"`
			ASN          uint32    `maxminddb:"autonomous_system_number"`
		}
		found := db.Lookup(network.Addr())
		if found.Decode(&record) != nil {
			continue
		}
		p.Country = cmp.Or(p.Country, strings.ToLower(record.Country.Code))
		if p.ASN == "" && record.ASN != 0 {
			p.ASN = fmt.Sprint("as", record.ASN)
		}
		for _, part := range record.Subdivisions {
			p.Subdivisions = append(p.Subdivisions, strings.ToLower(record.Country.Code+"-"+part.Code))
		}
		scope = Narrower(scope, found.Prefix())
	}
	return p, scope
}
