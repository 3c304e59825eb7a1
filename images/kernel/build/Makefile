# What a guest finds in /lib/modules/RELEASE/build. It hands every goal to kbuild.sh.

GOALS := $(or $(MAKECMDGOALS),modules)
.PHONY: $(GOALS) kbuild

$(GOALS): kbuild
	@:

# Variables such as M reach kbuild in the environment.
kbuild:
	+@./kbuild.sh $(GOALS)
