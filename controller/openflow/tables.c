#include "controller/openflow/tables.h"

#include <stdlib.h>

/* A cookie, a group's id and description, or a port and its share. */
struct item {
    struct hmap_node in_map;
    uint64_t id;
    size_t n_flows;
    size_t size;
    uint8_t bytes[];
};

struct flow {
    struct hmap_node by_identity;
    struct hmap_node by_cookie;
    const struct epc_app *owner;
    struct item *share; /* That it counts in, or NULL. */
    uint16_t size;
    bool was_sent;
    uint8_t bytes[];
};

struct of_group {
    struct hmap_node by_id;
    TAILQ_ENTRY(of_group) in_order;
    const struct epc_app *owner; /* NULL if it is yet to be deleted from a switch that is away. */
    uint32_t id;
    uint8_t *bytes;
    size_t size;
};

static uint32_t hash_id(uint64_t id)
{
    return hash_bytes(&id, sizeof id);
}

static bool are_equal(struct of_bytes a, struct of_bytes b)
{
    return a.size == b.size && !memcmp(a.data, b.data, a.size);
}

static struct item *find_item(const struct hmap *items, uint64_t id)
{
    if (!items->count)
        return NULL;
    HMAP_FOR_EACH_WITH_HASH (struct item, item, in_map, hash_id(id), items) {
        if (item->id == id)
            return item;
    }
    return NULL;
}

/* Says whether it was there. */
static bool remove_item(struct hmap *items, uint64_t id)
{
    struct item *item = find_item(items, id);

    if (!item)
        return false;
    hmap_remove(items, &item->in_map);
    free(item);
    return true;
}

static int add_item(struct hmap *items, size_t limit, uint64_t id, struct of_bytes bytes)
{
    remove_item(items, id);
    if (items->count >= limit)
        return -ENOSPC;

    struct item *item = xmalloc(sizeof *item + bytes.size);
    *item = (struct item){.id = id, .size = bytes.size};
    if (bytes.size)
        memcpy(item->bytes, bytes.data, bytes.size);
    hmap_insert(items, &item->in_map, hash_id(id));
    return 0;
}

static void clear_items(struct hmap *items)
{
    HMAP_FOR_EACH (struct item, item, in_map, items)
        free(item);
    hmap_destroy(items);
}

int of_inventory_add_flow(struct of_inventory *inventory, uint64_t cookie)
{
    return of_cookie_is_ours(cookie)
               ? add_item(&inventory->cookies, 2 * OF_MAX_FLOWS, cookie, (struct of_bytes){0})
               : 0;
}

int of_inventory_add_group(struct of_inventory *inventory, uint32_t id, struct of_bytes group)
{
    return add_item(&inventory->groups, 2 * OF_MAX_GROUPS, id, group);
}

void of_inventory_destroy(struct of_inventory *inventory)
{
    clear_items(&inventory->cookies);
    clear_items(&inventory->groups);
}

static struct of_bytes bytes_of(const struct flow *flow)
{
    return (struct of_bytes){flow->bytes, flow->size};
}

static uint32_t hash_identity(const struct of_flow_key *key)
{
    return hash_bytes(key->match.data, key->match.size) + (key->table << 16 | key->priority);
}

static struct flow *find_flow(const struct of_tables *tables, const struct of_flow_key *key)
{
    HMAP_FOR_EACH_WITH_HASH (struct flow, flow, by_identity, hash_identity(key), &tables->flows) {
        struct of_flow_key other = of_flow_key(bytes_of(flow));

        if (other.table == key->table && other.priority == key->priority &&
            are_equal(other.match, key->match))
            return flow;
    }
    return NULL;
}

static struct flow *find_cookie(const struct of_tables *tables, uint64_t cookie)
{
    HMAP_FOR_EACH_WITH_HASH (struct flow, flow, by_cookie, hash_id(cookie), &tables->by_cookie) {
        if (of_flow_key(bytes_of(flow)).cookie == cookie)
            return flow;
    }
    return NULL;
}

static void free_flow(struct of_tables *tables, struct flow *flow)
{
    if (flow->share && !--flow->share->n_flows)
        remove_item(&tables->shares, flow->share->id);
    hmap_remove(&tables->flows, &flow->by_identity);
    hmap_remove(&tables->by_cookie, &flow->by_cookie);
    free(flow);
}

static void install_flow(struct of_tables *tables, struct flow *flow, const struct of_flow_key *key)
{
    flow->was_sent = remove_item(&tables->unclaimed.cookies, key->cookie) ||
                     tables->send(tables->context, OFPT_FLOW_MOD, bytes_of(flow), !key->times_out);
}

/* Flows that idle out are made for frames, so one host could otherwise fill a switch with them. */
static int take_share(struct of_tables *tables, const struct of_flow_key *key, struct item **share)
{
    uint32_t port = key->idles_out ? of_match_in_port(key->match) : 0;

    *share = port ? find_item(&tables->shares, port) : NULL;
    if (port && !*share && !add_item(&tables->shares, OF_MAX_FLOWS, port, (struct of_bytes){0}))
        *share = find_item(&tables->shares, port);
    if (*share && (*share)->n_flows == tables->max_share)
        return -EDQUOT;
    if (*share)
        (*share)->n_flows++;
    return 0;
}

int of_tables_set_flow(struct of_tables *tables, const struct epc_app *owner, struct of_bytes added,
                       const struct epc_app **rival)
{
    struct of_flow_key key = of_flow_key(added);
    struct flow *flow = find_flow(tables, &key);

    if (flow && flow->owner != owner) {
        *rival = flow->owner;
        return -EEXIST;
    }
    if (flow && are_equal(bytes_of(flow), added))
        return 0;
    if (flow)
        free_flow(tables, flow);
    if (tables->flows.count >= OF_MAX_FLOWS)
        return -ENOSPC;

    struct item *share;
    if (take_share(tables, &key, &share))
        return -EDQUOT;
    flow = xmalloc(sizeof *flow + added.size);
    *flow = (struct flow){.owner = owner, .share = share, .size = added.size};
    memcpy(flow->bytes, added.data, added.size);
    hmap_insert(&tables->flows, &flow->by_identity, hash_identity(&key));
    hmap_insert(&tables->by_cookie, &flow->by_cookie, hash_id(key.cookie));
    install_flow(tables, flow, &key);
    return 0;
}

static void delete_flow(struct of_tables *tables, struct flow *flow)
{
    OF_WRITER(body, OF_MAX_BODY);

    of_encode_flow_delete(&body, bytes_of(flow));
    tables->send(tables->context, OFPT_FLOW_MOD, of_written(&body), true);
    free_flow(tables, flow);
}

int of_tables_delete_flow(struct of_tables *tables, const struct epc_app *owner,
                          struct of_bytes added)
{
    struct of_flow_key key = of_flow_key(added);
    struct flow *flow = find_flow(tables, &key);

    if (!flow || flow->owner != owner)
        return -ENOENT;
    delete_flow(tables, flow);
    return 0;
}

size_t of_tables_delete_flows(struct of_tables *tables, const struct epc_app *owner,
                              struct of_bytes part)
{
    size_t before = tables->flows.count;

    HMAP_FOR_EACH (struct flow, flow, by_identity, &tables->flows) {
        if (flow->owner == owner && of_match_includes(of_flow_key(bytes_of(flow)).match, part))
            delete_flow(tables, flow);
    }
    return before - tables->flows.count;
}

void of_tables_restore_flow(struct of_tables *tables, uint64_t cookie)
{
    const struct flow *flow = find_cookie(tables, cookie);

    remove_item(&tables->unclaimed.cookies, cookie);
    if (flow)
        tables->send(tables->context, OFPT_FLOW_MOD, bytes_of(flow), true);
}

const struct epc_app *of_tables_forget_flow(struct of_tables *tables, uint64_t cookie)
{
    struct flow *flow = find_cookie(tables, cookie);
    const struct epc_app *owner = flow ? flow->owner : NULL;

    remove_item(&tables->unclaimed.cookies, cookie);
    if (flow)
        free_flow(tables, flow);
    return owner;
}

static struct of_group *find_group(const struct of_tables *tables, uint32_t id)
{
    HMAP_FOR_EACH_WITH_HASH (struct of_group, group, by_id, hash_id(id), &tables->groups) {
        if (group->id == id)
            return group;
    }
    return NULL;
}

static void free_group(struct of_tables *tables, struct of_group *group)
{
    hmap_remove(&tables->groups, &group->by_id);
    TAILQ_REMOVE(&tables->group_order, group, in_order);
    free(group->bytes);
    free(group);
}

static bool send_group(struct of_tables *tables, enum ofp_group_command command,
                       const struct of_group *group)
{
    OF_WRITER(body, OF_MAX_BODY);

    wire_put(&body, command, 2);
    if (command == OFPGC_DELETE)
        wire_put(&body, group->id, 6);
    else
        wire_put_bytes(&body, group->bytes, group->size);
    return tables->send(tables->context, OFPT_GROUP_MOD, of_written(&body), true);
}

static void install_group(struct of_tables *tables, const struct of_group *group)
{
    const struct item *found = find_item(&tables->unclaimed.groups, group->id);

    if (!found || !are_equal((struct of_bytes){found->bytes, found->size},
                             (struct of_bytes){group->bytes, group->size}))
        send_group(tables, found ? OFPGC_MODIFY : OFPGC_ADD, group);
    remove_item(&tables->unclaimed.groups, group->id);
}

int of_tables_set_group(struct of_tables *tables, const struct epc_app *owner, uint32_t id,
                        struct of_bytes bytes, const struct epc_app **rival)
{
    struct of_group *group = find_group(tables, id);
    bool is_new = !group;

    if (group && group->owner && group->owner != owner) {
        *rival = group->owner;
        return -EEXIST;
    }
    if (is_new) {
        if (tables->groups.count >= OF_MAX_GROUPS)
            return -ENOSPC;
        group = xcalloc(1, sizeof *group);
        group->id = id;
        hmap_insert(&tables->groups, &group->by_id, hash_id(id));
        TAILQ_INSERT_TAIL(&tables->group_order, group, in_order);
    }
    group->owner = owner;
    if (!is_new && are_equal((struct of_bytes){group->bytes, group->size}, bytes))
        return 0;
    free(group->bytes);
    group->bytes = xmemdup(bytes.data, bytes.size);
    group->size = bytes.size;
    if (is_new)
        install_group(tables, group);
    else
        send_group(tables, OFPGC_MODIFY, group);
    return 0;
}

int of_tables_delete_group(struct of_tables *tables, const struct epc_app *owner, uint32_t id)
{
    struct of_group *group = find_group(tables, id);

    if (!group || group->owner != owner)
        return -ENOENT;
    group->owner = NULL;
    if (send_group(tables, OFPGC_DELETE, group))
        free_group(tables, group);
    return 0;
}

void of_tables_withdraw(struct of_tables *tables, const struct epc_app *owner)
{
    HMAP_FOR_EACH (struct flow, flow, by_identity, &tables->flows) {
        if (flow->owner == owner)
            delete_flow(tables, flow);
    }
    /* From the end, because a switch keeps a group that a later one uses. */
    for (struct of_group *group = TAILQ_LAST(&tables->group_order, of_groups), *earlier; group;
         group = earlier) {
        earlier = TAILQ_PREV(group, of_groups, in_order);
        of_tables_delete_group(tables, owner, group->id);
    }
}

const struct epc_app *of_tables_forget_group(struct of_tables *tables, uint32_t id)
{
    struct of_group *group = find_group(tables, id);
    const struct epc_app *owner = group ? group->owner : NULL;

    /* After a refused change the switch still has the old one, and a new add would fail. */
    if (owner)
        of_tables_delete_group(tables, owner, id);
    return owner;
}

static void delete_inherited(struct of_tables *tables, struct item *cookie)
{
    OF_WRITER(body, OF_SMALL_BODY);

    of_encode_cookie_delete(&body, cookie->id);
    tables->send(tables->context, OFPT_FLOW_MOD, of_written(&body), true);
    hmap_remove(&tables->unclaimed.cookies, &cookie->in_map);
    free(cookie);
}

void of_tables_sweep(struct of_tables *tables)
{
    HMAP_FOR_EACH (struct item, cookie, in_map, &tables->unclaimed.cookies)
        delete_inherited(tables, cookie);
}

static void reconcile_groups(struct of_tables *tables)
{
    for (struct of_group *group = TAILQ_FIRST(&tables->group_order), *next; group; group = next) {
        next = TAILQ_NEXT(group, in_order);
        if (group->owner) {
            install_group(tables, group);
            continue;
        }
        if (remove_item(&tables->unclaimed.groups, group->id))
            send_group(tables, OFPGC_DELETE, group);
        free_group(tables, group);
    }
}

void of_tables_reconcile(struct of_tables *tables, struct of_inventory *inventory)
{
    struct of_inventory earlier = tables->unclaimed;

    tables->unclaimed = *inventory;
    *inventory = (struct of_inventory){0};
    reconcile_groups(tables);
    HMAP_FOR_EACH (struct flow, flow, by_identity, &tables->flows) {
        struct of_flow_key key = of_flow_key(bytes_of(flow));

        if (key.times_out && flow->was_sent && !find_item(&tables->unclaimed.cookies, key.cookie))
            free_flow(tables, flow);
        else
            install_flow(tables, flow, &key);
    }
    /* What is left, and was not inherited, has been deleted while the switch was away. */
    HMAP_FOR_EACH (struct item, cookie, in_map, &tables->unclaimed.cookies) {
        if (tables->was_reconciled && !find_item(&earlier.cookies, cookie->id))
            delete_inherited(tables, cookie);
    }
    of_inventory_destroy(&earlier);
    tables->was_reconciled = true;
}

size_t of_tables_count(const struct of_tables *tables)
{
    return tables->flows.count + tables->unclaimed.cookies.count;
}

void of_tables_init(struct of_tables *tables, size_t max_share, of_send_fn *send, void *context)
{
    *tables = (struct of_tables){.max_share = max_share, .send = send, .context = context};
    TAILQ_INIT(&tables->group_order);
}

void of_tables_destroy(struct of_tables *tables)
{
    HMAP_FOR_EACH (struct flow, flow, by_identity, &tables->flows)
        free(flow);
    HMAP_FOR_EACH (struct of_group, group, by_id, &tables->groups)
        free_group(tables, group);
    clear_items(&tables->shares);
    hmap_destroy(&tables->flows);
    hmap_destroy(&tables->by_cookie);
    hmap_destroy(&tables->groups);
    of_inventory_destroy(&tables->unclaimed);
}
