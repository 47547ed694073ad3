# Builds libvtrate with cargo, and installs it with its header and its pkg-config file.
#
#   make install PREFIX=$HOME/.local
#   make install DEPTH=endpoint TARGET=aarch64-unknown-linux-gnu DESTDIR=sysroot PREFIX=/usr
#   make sizes
#
# It is for systems with ELF libraries, such as Linux and Android. For others, link the static
# library that `cargo build -p vtrate-c --profile embedded` makes.

PREFIX = /usr/local
LIBDIR = $(PREFIX)/lib
INCLUDEDIR = $(PREFIX)/include
# controller, endpoint or session. Each has the functions of those before it too.
DEPTH = session
# A Rust target; by default this machine's.
TARGET =
PROFILE = embedded
CARGO = cargo
STRIP = strip

# It changes only if a built program would break.
SONAME = libvtrate.so.0
VERSION = $(lastword $(subst @, ,$(subst $(HASH), ,$(shell $(CARGO) pkgid -p vtrate-c))))
HASH := \#
TARGET_DIR := $(shell $(CARGO) metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
OUT = $(TARGET_DIR)/$(TARGET)/$(patsubst dev,debug,$(PROFILE))

# Each depth keeps its own list of system libraries, since cargo writes it only when it compiles.
LIBS = $(OUT)/libvtrate-$(DEPTH).libs

.PHONY: all install sizes
all:
	$(if $(filter $(DEPTH),controller endpoint session),,$(error DEPTH is controller, endpoint or session))
	$(CARGO) rustc -p vtrate-c --lib --crate-type staticlib,cdylib --locked --profile $(PROFILE) \
		--no-default-features --features '$(filter-out controller,$(DEPTH))' $(TARGET:%=--target %) \
		-- -C link-arg=-Wl,-soname,$(SONAME) --print 'native-static-libs=$(LIBS)'

install: all
	install -d '$(DESTDIR)$(INCLUDEDIR)' '$(DESTDIR)$(LIBDIR)/pkgconfig'
	install -m 644 include/vtrate.h '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 '$(OUT)/libvtrate_c.a' '$(DESTDIR)$(LIBDIR)/libvtrate.a'
	install -m 755 '$(OUT)/libvtrate_c.so' '$(DESTDIR)$(LIBDIR)/$(SONAME)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libvtrate.so'
	libs=$$(cat '$(LIBS)') && sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' \
		-e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|' -e "s|@LIBS@|$$libs|" \
		vtrate.pc.in >'$(DESTDIR)$(LIBDIR)/pkgconfig/vtrate.pc'

# The stripped shared library of each depth.
sizes:
	@set -e; for depth in controller endpoint session; do \
		$(MAKE) -s all DEPTH=$$depth; \
		$(STRIP) -o '$(OUT)/libvtrate-stripped.so' '$(OUT)/libvtrate_c.so'; \
		echo "$$depth: $$(($$(wc -c <'$(OUT)/libvtrate-stripped.so') / 1000)) kB"; \
	done
