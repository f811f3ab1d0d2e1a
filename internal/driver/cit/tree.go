package cit

import (
	"context"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

// Tree implements cascade.TreeReader.
func (d *Driver) Tree(ctx context.Context, location string, limits cdni.TreeLimits) (*cdni.Tree, cascade.Report) {
	limits.Time = min(limits.Time, d.timeout)
	tree, err := d.client.Tree(ctx, location, limits)
	if err != nil {
		return nil, classifyExisting(err)
	}
	return tree, cascade.Report{}
}

// Tree implements cascade.TreeReader.
func (a *Advertised) Tree(ctx context.Context, marked string, limits cdni.TreeLimits) (*cdni.Tree, cascade.Report) {
	e, location := a.split(marked)
	return a.at(e).Tree(ctx, location, limits)
}
