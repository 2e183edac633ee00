#include "agent/agent.h"

int main(int argc, char **argv)
{
    return agent_main(false, argc, argv);
}
