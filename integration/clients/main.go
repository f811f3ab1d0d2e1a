// Command clients makes one call with a vendor's own SDK, which finds its endpoint and its key in the environment
// as it does anywhere. It is a module of its own, so that tcdn depends on none of these SDKs.
//
//	clients VENDOR CALL ZONE VALUE…
package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/edgegrid"
	"github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/session"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/cloudfront"
	"github.com/aws/aws-sdk-go-v2/service/cloudfront/types"
	"github.com/cloudflare/cloudflare-go/v7/cache"
	"github.com/cloudflare/cloudflare-go/v7/option"
	"github.com/cloudflare/cloudflare-go/v7/zones"
)

type client func(ctx context.Context, call, zone string, values []string) error

func main() {
	clients := map[string]client{"cloudflare": cloudflare, "cloudfront": cloudFront, "akamai": akamai}
	if len(os.Args) < 4 || clients[os.Args[1]] == nil {
		log.Fatal("usage: clients VENDOR CALL ZONE VALUE…")
	}
	if err := clients[os.Args[1]](context.Background(), os.Args[2], os.Args[3], os.Args[4:]); err != nil {
		log.Fatal(err)
	}
}

// cloudflare finds its zone by name first, as plugins do. The SDK's root package reads
// the same two variables, and would take minutes to compile.
func cloudflare(ctx context.Context, call, zone string, values []string) error {
	options := []option.RequestOption{option.WithBaseURL(os.Getenv("CLOUDFLARE_BASE_URL")), option.WithAPIToken(os.Getenv("CLOUDFLARE_API_TOKEN"))}
	var find zones.ZoneListParams
	find.Name.Value, find.Name.Present = zone, true
	var p cache.CachePurgeParams
	found := zones.NewZoneService(options...).ListAutoPaging(ctx, find)
	for found.Next() {
		p.ZoneID.Value, p.ZoneID.Present = found.Current().ID, true
	}
	if found.Err() != nil {
		return found.Err()
	}
	var files cache.CachePurgeParamsBodyCachePurgeSingleFile
	var tags cache.CachePurgeParamsBodyCachePurgeFlexPurgeByTags
	var prefixes cache.CachePurgeParamsBodyCachePurgeFlexPurgeByPrefixes
	var everything cache.CachePurgeParamsBodyCachePurgeEverything
	files.Files.Value, files.Files.Present = values, true
	tags.Tags, prefixes.Prefixes = files.Files, files.Files
	everything.PurgeEverything.Value, everything.PurgeEverything.Present = true, true
	p.Body = map[string]cache.CachePurgeParamsBodyUnion{"files": files, "tags": tags, "prefixes": prefixes, "everything": everything}[call]
	purged, err := cache.NewCacheService(options...).Purge(ctx, p)
	if err == nil {
		fmt.Println(purged.ID)
	}
	return err
}

// cloudFront makes an invalidation, and waits for it.
func cloudFront(ctx context.Context, _, distribution string, paths []string) error {
	settings, err := config.LoadDefaultConfig(ctx)
	if err != nil {
		return err
	}
	c := cloudfront.NewFromConfig(settings)
	made, err := c.CreateInvalidation(ctx, &cloudfront.CreateInvalidationInput{DistributionId: &distribution, InvalidationBatch: &types.InvalidationBatch{
		CallerReference: aws.String(time.Now().String()), Paths: &types.Paths{Quantity: aws.Int32(int32(len(paths))), Items: paths},
	}})
	if err != nil {
		return err
	}
	fmt.Println(*made.Invalidation.Id)
	waiter := cloudfront.NewInvalidationCompletedWaiter(c, func(o *cloudfront.InvalidationCompletedWaiterOptions) {
		o.MinDelay, o.MaxDelay = 20*time.Millisecond, 200*time.Millisecond
	})
	return waiter.Wait(ctx, &cloudfront.GetInvalidationInput{DistributionId: &distribution, Id: made.Invalidation.Id}, time.Minute)
}

// akamai takes a call such as delete/url. Its SDK has a session for any API, and no package for Fast Purge.
func akamai(ctx context.Context, call, code string, objects []string) error {
	keys, err := edgegrid.New(edgegrid.WithEnv(true))
	if err != nil {
		return err
	}
	s, err := session.New(session.WithSigner(keys))
	if err != nil {
		return err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "/ccu/v3/"+call+"/production", http.NoBody)
	if err != nil {
		return err
	}
	var said struct{ PurgeID string }
	var answer *http.Response
	if number, notOne := strconv.Atoi(code); notOne == nil {
		answer, err = s.Exec(r, &said, map[string][]int{"objects": {number}})
	} else {
		answer, err = s.Exec(r, &said, map[string][]string{"objects": objects})
	}
	if err != nil {
		return err
	}
	if answer.StatusCode != http.StatusCreated {
		return fmt.Errorf("status %d", answer.StatusCode)
	}
	fmt.Println(said.PurgeID)
	return answer.Body.Close()
}
