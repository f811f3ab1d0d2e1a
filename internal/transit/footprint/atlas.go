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

type coded struct {
	Code string `maxminddb:"iso_code"`
}

// Locate goes by the first address of a network. around is as far as the same is known to hold.
func (a Atlas) Locate(network netip.Prefix) (p Place, around netip.Prefix) {
	p.Network, around = network, netip.PrefixFrom(network.Addr(), 0).Masked()
	for _, db := range a {
		var record struct {
			Country      coded   `maxminddb:"country"`
			Subdivisions []coded `maxminddb:"subdivisions"`
			ASN          uint32  `maxminddb:"autonomous_system_number"`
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
		around = Narrower(around, found.Prefix())
	}
	return p, around
}

// Narrower returns the smaller of two networks that overlap.
func Narrower(a, b netip.Prefix) netip.Prefix {
	if b.Bits() > a.Bits() {
		return b
	}
	return a
}

// Around returns how far round a place in the area all is in it too. located is that from Locate.
func (a Area) Around(p Place, located netip.Prefix) netip.Prefix {
	around := netip.PrefixFrom(p.Network.Addr(), 0).Masked()
	if a.NeedsAtlas() {
		around = located
	}
	if network, ok := a.networkOf(p.Network); ok {
		around = Narrower(around, network)
	}
	return around
}
