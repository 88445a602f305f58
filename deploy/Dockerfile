# From the repository's root: docker build -f deploy/Dockerfile -t oncecache .
FROM node:22-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY LICENSE tsconfig.json ./
COPY scripts/build.mjs scripts/
COPY proto proto
COPY clients/typescript clients/typescript
COPY services services
RUN node scripts/build.mjs && mkdir bin data && ln -s ../dist/services/cli/main.js bin/oncecache
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:22-bookworm-slim
WORKDIR /opt/oncecache
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/package.json /build/LICENSE ./
COPY --from=build /build/dist dist
COPY --from=build /build/bin bin
# A volume mounted here for --data-dir takes over this owner.
COPY --from=build --chown=1000:1000 /build/data /var/lib/oncecache
ENV PATH=/opt/oncecache/bin:$PATH
ENV NODE_ENV=production
ENV ONCECACHE_LISTEN=0.0.0.0:7777
# A number, since Kubernetes cannot tell whether a name means root.
USER 1000:1000
EXPOSE 7777
HEALTHCHECK --interval=15s --timeout=10s --start-period=15s CMD ["oncecache", "health"]
ENTRYPOINT ["oncecache"]
CMD ["serve"]
