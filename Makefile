# Each target installs what it needs first. The work is in scripts/.
FOLDIN := target/release/foldin
PORT ?= 9092
PREFIX ?= $(HOME)/.local

.PHONY: build dist install uninstall check-install demo test-core test lint broker image bench soak failovers fuzz setup

build: setup
	cargo build --release --locked

# The release archive and its checksum, in target/dist.
dist: setup
	@scripts/dist.sh

# Unpacks that archive into PREFIX.
install: setup
	@scripts/install.sh add "$(DESTDIR)$(PREFIX)"

uninstall:
	@scripts/install.sh remove "$(DESTDIR)$(PREFIX)"

# Installs foldin in each way, outside the checkout, and tries it against a real broker. ONLY=archive,git runs some of the ways.
check-install: setup
	scripts/check-install.sh $(ONLY)

# On a terminal the shop stays open afterwards, with its live page.
demo: build
	$(FOLDIN) demo $$([ -t 1 ] && echo --serve) $(if $(FILE),"$(FILE)")

# The engine and its maths, with overflow checks. They need neither RocksDB nor Kafka.
test-core:
	cargo test --locked --package foldin-als --package foldin-core

test: setup test-core
	scripts/test.sh

lint: setup
	scripts/lint.sh

broker:
	scripts/broker.sh $(PORT)

# Builds the container image, and tries it against a real broker.
image:
	scripts/image.sh

# ONLY=train,stream runs some of the parts.
bench: setup
	scripts/bench.sh $(ONLY)

soak: setup
	scripts/test.sh --test service soak -- --ignored --nocapture

failovers: setup
	scripts/test.sh --test service fifty_ -- --ignored --nocapture

fuzz: setup
	scripts/test.sh --lib fuzz -- --ignored --nocapture

setup:
	@scripts/setup.sh
