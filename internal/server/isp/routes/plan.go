package routes

import "context"

// A sourcePlan is what a configuration wants of one source.
type sourcePlan struct {
	name    string
	changed bool  // whether a running source of that name must start again
	dump    *dump // for a file, the content to put in service before it starts
	run     func(context.Context, *source)
}

func (s *Service) planSources(cfg Config, dumps map[string]*dump, routerAcceptor *acceptor) (all []sourcePlan) {
	for _, name := range cfg.Files {
		d := dumps[name]
		plan := sourcePlan{name: fileSource(name), changed: d != nil, dump: d}
		if d != nil {
			version := d.version // The closure must not capture d, which would keep its table in memory after a reload.
			plan.run = func(ctx context.Context, src *source) {
				(&fileFollower{source: src, name: name, loading: s.loading}).run(ctx, version)
			}
		}
		all = append(all, plan)
	}
	us, poller := cfg.BGP.Speaker, cfg.SNMP.Poller
	for _, router := range cfg.BGP.Routers {
		plan := sourcePlan{name: "bgp " + router.String(), changed: us != s.speaker}
		plan.run = func(ctx context.Context, src *source) { followRouter(ctx, src, dialer(router, us), us) }
		if routerAcceptor != nil {
			plan.run = func(ctx context.Context, src *source) { routerAcceptor.follow(ctx, src, router.Addr(), us) }
		}
		all = append(all, plan)
	}
	for _, agent := range cfg.SNMP.Agents {
		run := func(ctx context.Context, src *source) { pollAgent(ctx, src, agent, poller) }
		all = append(all, sourcePlan{name: "snmp " + agent.String(), changed: poller != s.poller, run: run})
	}
	return all
}
